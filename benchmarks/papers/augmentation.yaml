# Zlatov and Blankertz (2022), on PhysioNet, because their own recordings are not in MOABB.
window: [1, 4]  # theirs ends at 4.5 s, after PhysioNet's task does
labels: [left_hand, right_hand]
align: none
sources:
  - {name: physionet, moabb: PhysionetMI, runs: [4, 8, 12]}
