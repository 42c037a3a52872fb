"""The cylinder walk: exact exits in several dimensions, where the faces move or the drift depends on the state."""
