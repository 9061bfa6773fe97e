# Lee, Choi and Jo (2021), Tables 4 and 5: four classes, and no calibration of any kind.
sfreq: 250
band: [4, 38]
window: [0, 4]
align: none
sources:
  - {name: bnci, moabb: BNCI2014_001}
