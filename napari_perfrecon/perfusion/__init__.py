"""From signal to concentration, and from concentration to maps."""
