"""What runs a job: the job bodies, the supervised processes they run in, the local pool and the Celery worker."""
