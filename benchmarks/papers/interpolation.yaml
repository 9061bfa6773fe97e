# El Ouahidi et al., "Spatial graph signal interpolation with an application for merging BCI
# datasets with various dimensionalities". The rate, band, window and alignment are the defaults.
labels: [left_hand, right_hand, feet, hands, tongue]  # the paper's PhysioNet count has no rests
interpolation: finetuned
sources:
  - {name: schirrmeister, moabb: Schirrmeister2017}
  - {name: physionet, moabb: PhysionetMI}
  - {name: bnci, moabb: BNCI2014_001}
  - {name: cho, moabb: Cho2017}
  - {name: shin, moabb: Shin2017A}
  - {name: zhou, moabb: Zhou2016}
