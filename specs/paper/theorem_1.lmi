# Theorem 1 of Kristović, Jokić and Lazar, "Dynamic Output-Feedback Controller Synthesis for Dissipativity and H2
# Performance from Noisy Input-Output Data", with a feedthrough F from w to the measurement. It ends at the Pi of the
# goal "dissipative".
problem theorem_1
include "../synthesis/dissipative.lmi"
include "parts/dissipation.lmi"
