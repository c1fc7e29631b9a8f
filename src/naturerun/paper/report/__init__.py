"""From scores to the replication report: tables, verdicts on the paper's claims, and the PDF."""
