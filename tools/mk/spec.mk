.PHONY: spec

# The verifier needs the C library's headers, which the package gcc only recommends.
spec: ## Search the Promela models with Spin, and check that broken rules fail: ONLY=regexp
	tools/scripts/need.sh spin gcc:build-essential
	tools/scripts/check-spec.sh '$(ONLY)'
