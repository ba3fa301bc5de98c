.PHONY: image deploy test-compose test-monitoring

image: ## Build the container image cool:local
	docker build --build-arg VERSION=$(VERSION) -t cool:local .

deploy: ## Regenerate the files of deploy/
	$(GO) run ./tools/deploy deploy

test-compose: ## Run the Dockerfile and the compose files on local stand-in images (needs Docker)
	tools/scripts/need.sh docker:docker.io prometheus promtool:prometheus
	docker compose version 2>/dev/null || tools/scripts/need.sh docker-compose
	$(GO) test -tags compose -count 1 -timeout 30m -v -run 'TestDocker$$' ./internal/compose

test-monitoring: ## Test the metrics, rules and dashboards with Prometheus and Chromium
	tools/scripts/need.sh prometheus promtool:prometheus chromium
	$(GO) test -tags monitoring -count 1 -v ./internal/dashboard
