from tests.support import ROOT


def example_config(folder):
    """A copy of deploy/bmsd.toml, on an interface that no machine has."""
    path = folder / "bmsd.toml"
    path.write_text((ROOT / "deploy/bmsd.toml").read_text().replace('"can0"', '"bmsd-absent"'))
    return path
