# Everything here sets up $(VENV) by itself. PRIVKF_ROS=jazzy|kilted|sourced|none picks the ROS.
PYTHON ?= python3
VENV ?= .venv

ROS := $(shell PRIVKF_ROS="$(PRIVKF_ROS)" $(PYTHON) build_support/ros_source.py)
ifeq ($(ROS),)
$(error cannot set up: see the line above)
endif
export PRIVKF_ROS := $(ROS)
# Inherited from another environment's Python, this would keep ours from finding ROS's libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Containers often set this, and then every node that starts compiles its sources again.
unexport PYTHONDONTWRITEBYTECODE

CREATED := $(VENV)/.created-for-$(ROS)
INSTALLED := $(VENV)/.installed
BUILD_INPUTS := setup.py pyproject.toml CMakeLists.txt package.xml \
	$(wildcard msg/*.msg native/*.c launch/*.py config/*.yaml build_support/*.* build_support/tf2_msgs/*.*)

.PHONY: demo test lint colcon humble install

demo: install
	$(VENV)/bin/privkf demo $(if $(filter none,$(ROS)),--offline) $(ARGS)

test: install
	$(VENV)/bin/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

colcon:
	PYTHON="$(PYTHON)" build_support/check_colcon.sh $(ARGS)

humble:
	PYTHON="$(PYTHON)" build_support/check_humble.sh $(ARGS)

install: $(INSTALLED)
ifeq ($(ROS),none)
	@$(PYTHON) -c "from build_support.ros_source import WITHOUT_ROS; print(WITHOUT_ROS)"
endif

$(CREATED):
	@if [ -e $(VENV) ] && [ ! -e $(VENV)/.privkf ]; then \
		echo "privkf: $(VENV) was not made by this Makefile; move it, or pass VENV=<new folder>"; exit 2; fi
	rm -rf $(VENV) && mkdir -p $(VENV) && touch $(VENV)/.privkf
	$(PYTHON) -m venv $(if $(filter sourced,$(ROS)),--system-site-packages) $(VENV)
	touch $@

$(INSTALLED): $(CREATED) $(BUILD_INPUTS)
	@echo "Installing into $(VENV) (ROS: $(ROS)). The first time takes about two minutes."
	@$(VENV)/bin/pip install --editable ".[test,lint]" > $(VENV)/install.log 2>&1 || \
		{ tail -n 60 $(VENV)/install.log; echo "privkf: the install failed; see $(VENV)/install.log"; exit 1; }
	@touch $@
