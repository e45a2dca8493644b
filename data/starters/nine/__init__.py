"""Starting points for the nine-device plant: its commented case file, and a plant that fits a site."""
