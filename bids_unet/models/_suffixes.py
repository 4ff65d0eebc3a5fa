"""The suffixes that say what an image is: those of BIDS 1.11, and CT."""

_ANAT = (
    *('T1w', 'T2w', 'FLAIR', 'PDw', 'T2starw', 'UNIT1', 'PDT2', 'angio', 'inplaneT1', 'inplaneT2'),
    *('MP2RAGE', 'MPM', 'MTS', 'MTR', 'VFA', 'IRT1', 'MESE', 'MEGRE', 'FLASH'),
    *('T1map', 'T2map', 'T2starmap', 'R1map', 'R2map', 'R2starmap', 'PDmap', 'MTRmap', 'MTsat'),
    *('T1rho', 'MWFmap', 'MTVmap', 'Chimap', 'S0map', 'M0map'),
)
_FUNC = ('bold', 'boldref', 'sbref', 'cbv', 'phase', 'noRF')
_DWI = ('dwi', 'dwiref', 'ADC', 'expADC', 'FA', 'colFA', 'trace')
_FMAP = (
    *('epi', 'fieldmap', 'magnitude', 'magnitude1', 'magnitude2', 'phasediff', 'phase1', 'phase2'),
    *('TB1DAM', 'TB1EPI', 'TB1AFI', 'TB1TFL', 'TB1RFM', 'TB1SRGE', 'TB1map', 'RB1COR', 'RB1map'),
)
_SCANS = (*_ANAT, *_FUNC, *_DWI, *_FMAP, 'asl', 'm0scan', 'pet', 'CT')
_ALIASES = {'uni': 'UNIT1', 't1': 'T1w', 't2': 'T2w', 'pd': 'PDw', 't2star': 'T2starw', 'b0': 'dwi'}

# Both are by the word in lower case.
CONTRASTS = {suffix.lower(): suffix for suffix in _SCANS} | _ALIASES
NOT_SCANS = {
    'mask': 'a mask',
    'defacemask': 'a mask',
    'dseg': 'a label image',
    'probseg': 'a probability map',
}
