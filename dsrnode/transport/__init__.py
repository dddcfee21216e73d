"""ZeroMQ: the sockets that carry frames between nodes, and their keys."""
