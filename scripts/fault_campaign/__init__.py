"""The fault campaign behind `scripts/faults`. Linux only."""
