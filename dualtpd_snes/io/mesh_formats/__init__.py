"""One reader for each format of mesh file. Each gives a `Listing`."""
