"""Leon Ojeda, Kibangou and Canudas de Wit 2013: filtering through pseudo-observations."""
