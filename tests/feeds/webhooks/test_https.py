import pytest

from tests.feeds.webhooks.receiver import eventually, receiving


@pytest.mark.parametrize("is_trusted", [True, False])
def test_a_delivery_goes_only_to_a_certificate_that_is_trusted(start_app, certificate, monkeypatch, is_trusted):
    if is_trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with receiving(certificate) as receiver, start_app(webhook_hosts=[receiver.host]) as client:
        route = f"/v1/webhooks/{client.post('/v1/webhooks', json={'url': receiver.url}).json()['id']}"
        client.post(f"{route}/test").raise_for_status()
        outcome = eventually(lambda: client.get(f"{route}/deliveries").json()["items"][0]["last_outcome"])
    assert (len(receiver.requests), "CERTIFICATE_VERIFY_FAILED" in outcome) == (int(is_trusted), not is_trusted)
