"""The On, Off and Mixed responses of a burster to an input."""
