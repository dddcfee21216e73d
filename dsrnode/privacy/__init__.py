"""What a site's owner decides and sees. The masks themselves are in collectives/masked/.

rules       why a site refuses a job: by its policy, or because masks could not protect it
disclosure  what a job would send, in plain words
audit_log   the site's record of each job, and of what it sent
audit       that record, read back
"""
