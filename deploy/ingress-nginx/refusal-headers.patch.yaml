# Shows the client a refusal's headers; without it, only WWW-Authenticate gets through. The controller must allow
# snippets. Apply it with: kubectl patch ingress application --patch-file refusal-headers.patch.yaml
metadata:
  annotations:
    nginx.ingress.kubernetes.io/configuration-snippet: |
      auth_request_set $cs_status $upstream_http_countersign_status;
      add_header Countersign-Status $cs_status always;
      auth_request_set $cs_problem $upstream_http_countersign_problem;
      add_header Countersign-Problem $cs_problem always;
      auth_request_set $cs_reason $upstream_http_countersign_reason;
      add_header Countersign-Reason $cs_reason always;
      auth_request_set $cs_request_id $upstream_http_countersign_request_id;
      add_header Countersign-Request-Id $cs_request_id always;
      auth_request_set $cs_signature_error $upstream_http_signature_error;
      add_header Signature-Error $cs_signature_error always;
      auth_request_set $cs_accept_signature $upstream_http_accept_signature;
      add_header Accept-Signature $cs_accept_signature always;
      auth_request_set $cs_accept_signature_scheme $upstream_http_accept_signature_scheme;
      add_header Accept-Signature-Scheme $cs_accept_signature_scheme always;
      auth_request_set $cs_accept_signature_alg $upstream_http_accept_signature_alg;
      add_header Accept-Signature-Alg $cs_accept_signature_alg always;
      auth_request_set $cs_aauth_requirement $upstream_http_aauth_requirement;
      add_header AAuth-Requirement $cs_aauth_requirement always;
      auth_request_set $cs_agent_auth $upstream_http_agent_auth;
      add_header Agent-Auth $cs_agent_auth always;
      auth_request_set $cs_retry_after $upstream_http_retry_after;
      add_header Retry-After $cs_retry_after always;
