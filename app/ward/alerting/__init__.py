"""Opening and ending a patient's alerts and the site's, by the rules of `app.alerts`."""
