# An asimov blueprint for GW150914: PSDs by wavpsd, parameter estimation by bilby, and a review.
# It reads two 32 s frames of the Gravitational Wave Open Science Center (gwosc.org) from the
# project's folder. See docs/catalogue.md.
kind: event
name: GW150914
event time: 1126259462.4
interferometers: [H1, L1]
data:
  segment length: 4
  channels:
    H1: H1:GWOSC-4KHZ_R1_STRAIN
    L1: L1:GWOSC-4KHZ_R1_STRAIN
  frame types:
    H1: H1_GWOSC_4KHZ_R1
    L1: L1_GWOSC_4KHZ_R1
  data files:
    H1: H-H1_GWOSC_4KHZ_R1-1126259447-32.gwf
    L1: L-L1_GWOSC_4KHZ_R1-1126259447-32.gwf
likelihood:
  sample rate: 2048
  psd length: 4
  roll off time: 0.4
  post trigger time: 2
  minimum frequency: {H1: 20, L1: 20}
---
kind: analysis
event: GW150914
name: generate-psd
pipeline: wavpsd  # in place of bayeswave
---
kind: analysis
event: GW150914
name: bilby-IMRPhenomXPHM
pipeline: bilby
needs: [generate-psd]
waveform:
  approximant: IMRPhenomXPHM
  reference frequency: 20
likelihood:
  marginalization:
    distance: "False"  # in quotes, since bilby_pipe's template replaces a bare false with True
priors:
  chirp mass: {minimum: 21, maximum: 42}
  mass ratio: {minimum: 0.125, maximum: 1}
  spin 1: {maximum: 0.99}
  spin 2: {maximum: 0.99}
  tilt 1: {type: Sine}
  tilt 2: {type: Sine}
  phi 12: {type: Uniform}
  phi jl: {type: Uniform}
  luminosity distance: {type: PowerLaw, alpha: 2, minimum: 10, maximum: 2000}
---
kind: analysis
event: GW150914
name: review
pipeline: wavpsd-review
needs: [{pipeline: bilby}]
