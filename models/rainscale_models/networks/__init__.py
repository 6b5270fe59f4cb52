"""One module for each network, named as its method is, each with a class `Net`."""
