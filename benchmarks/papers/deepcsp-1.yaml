# Musavian Ghazani and Phan (2020), Table 1. The paper states no band and no window.
window: [0, 4]
labels: [left_hand, right_hand]
align: none
sources:
  - {name: bnci, moabb: BNCI2014_001}
