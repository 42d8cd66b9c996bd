"""Mail and chat messages: of a network's alerts, and of faults for its owner."""
