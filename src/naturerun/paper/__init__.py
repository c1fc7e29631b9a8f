"""What only the paper needs: its studies, rival krigers, figures and report. Nothing else imports it."""
