"""From a deal file, and the histories and chains that it names, to a `Deal`; and back."""
