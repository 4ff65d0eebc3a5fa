"""How much Nipype logs."""

import nipype


def set_log_level(level: str) -> None:
    for part in ('workflow', 'interface', 'utils'):
        nipype.config.set('logging', f'{part}_level', level)
    nipype.logging.update_logging(nipype.config)
