"""Signal processing inside a graph, in ops that every runtime has."""
