from importlib.metadata import version

VERSION = version("rainscale")
SOFTWARE = f"rainscale {VERSION}"
