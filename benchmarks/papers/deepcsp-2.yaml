# Musavian Ghazani and Phan (2020), Table 2, which has nine of the fourteen subjects.
window: [0, 5]
align: none
sources:
  - name: bnci
    moabb: BNCI2014_002
    subjects: [1, 2, 3, 4, 5, 6, 7, 8, 9]
    # The files do not name their channels, and these names are MOABB's guess. They do no harm
    # here, where no model uses a position. Do not merge, augment or draw maps by them.
    rename: {FC3: FC3, FC1: FC1, FCz: FCz, FC2: FC2, FC4: FC4, C3: C3, C1: C1, Cz: Cz, C2: C2,
             C4: C4, CP3: CP3, CP1: CP1, CPz: CPz, CP2: CP2, CP4: CP4}
