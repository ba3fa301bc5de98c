.PHONY: demo

demo: build ## Start four nodes, agree on a file (FILE=path, or coolctl itself), and stop
	@tools/scripts/demo.sh bin $(if $(FILE),"$(FILE)")
