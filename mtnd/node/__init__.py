"""What a node does with a message: acknowledge, route, supervise."""
