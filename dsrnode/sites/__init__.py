"""Setting up a network of real sites.

site     one site's directory: its config, its key and its card
network  joining the cards into the file that all sites hold
"""
