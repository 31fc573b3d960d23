"""Which parameters of a DSGE model can data teach you about?"""
