"""The error that users are meant to read."""


class BidsUnetError(Exception):
    """A problem that the user can mend. Its text names the file, the cause and the remedy.

    Examples:
        >>> try:
        ...     bids_unet.segment('absent_T1w.nii.gz')
        ... except bids_unet.BidsUnetError as error:
        ...     print('absent_T1w.nii.gz' in str(error))
        True
    """

    def about(self, path: object) -> str:
        """Return the text, led by `path` unless it already is."""
        return str(self) if str(self).startswith(f'{path}:') else f'{path}: {self}'
