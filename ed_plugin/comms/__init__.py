"""How agents talk: graphs, channels, transports and consensus building blocks."""
