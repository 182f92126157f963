[Version] 2.0
# MHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Network Data]
3400 0.1 0 0.5 0 0 -0.9 0.1 0
3600 0.1 0 0.5 0 0 -0.7 0.1 0
[End]
