"""One rhythm of a large network: synchrony, clusters, splay or a travelling wave."""
