"""Ctrl-C ends a command whatever it is doing. Each command here would otherwise never end."""

import signal
import subprocess
import sys

import pytest

from jaxrepair.cli.commands import mcf

PROGRAM = """
import sys, jax, numpy
from jaxrepair._files import replacing
from jaxrepair._parallel import in_parallel
from jaxrepair.cli import main
from jaxrepair.cli.commands import mcf

def announce(_):
    print("running", flush=True)

@jax.jit
def forever(x):
    jax.debug.callback(announce, x)
    return jax.lax.while_loop(lambda x: x > 0, lambda x: x + 1.0, x)

def in_a_compiled_call():
    forever(1.0).block_until_ready()

def on_threads():
    list(in_parallel(lambda _: in_a_compiled_call(), [0]))

def run(arguments):
    with replacing("report.html") as scratch:
        scratch.write_text("half")
        work()

work, mcf.run = globals()[sys.argv.pop()], run
sys.argv[1:] = ["mcf", "transformers"]
sys.exit(main.run_as_program())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("work", "number", "code"),
    [
        ("in_a_compiled_call", signal.SIGINT, 130),
        ("on_threads", signal.SIGINT, 130),
        ("in_a_compiled_call", signal.SIGTERM, 143),
    ],
)
def test_it_ends_and_leaves_only_the_old_file(tmp_path, work, number, code):
    (tmp_path / "report.html").write_text("old")
    # The tests themselves may run in the background, where Ctrl-C is ignored.
    program = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){PROGRAM}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program, work], cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            assert len(list(tmp_path.iterdir())) == 2
            process.send_signal(number)
            assert (process.communicate(timeout=300), process.returncode) == (("", ""), code)
        finally:
            process.kill()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_too_large_a_request_is_an_error_and_no_traceback(command, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text('model = "nhpp"\n[params]\nscale = 100\nshape = 2.5\n')
    for size in (10**15, 10**30):
        code, out, err = command("simulate", model, "--systems", size, "--events", 3)
        assert (code, out) == (2, "")
        assert err.startswith("error: ")


def test_running_out_of_memory_names_the_remedy(command, monkeypatch):
    monkeypatch.setattr(mcf, "run", lambda arguments: bytearray(2**60))
    code, _, err = command("mcf", "transformers")
    assert code == 2
    assert "more memory than the machine has. Ask for fewer" in err
