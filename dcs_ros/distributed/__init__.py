"""General optimisers and protocols for agents that talk only to their neighbours."""
