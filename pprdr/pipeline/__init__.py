"""Studies described in TOML, and the datasets that they produce."""
