"""One web under one model, as an ODE."""
