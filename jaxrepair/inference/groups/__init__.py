"""Groups of assets, such as sites or makes: a fit for each, and whether they differ."""
