"""Plans that outlast a failure: repairs, standbys, the search for both, and their bound."""
