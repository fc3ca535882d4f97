"""grifo LDA 420, up to eight 4-20 mA outputs."""
