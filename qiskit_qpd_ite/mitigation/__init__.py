"""The noise of the user's own circuit: twirls, readout calibration, and extrapolation."""
