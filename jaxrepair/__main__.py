from jaxrepair.cli.main import main

raise SystemExit(main())
