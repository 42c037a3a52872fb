"""The Schauder basis of a process, its duals, and changes of basis."""
