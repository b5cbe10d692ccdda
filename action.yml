name: Wattlab
description: Runs a lab, writes its verdict and main figures to the job summary, and uploads the report.
branding: {icon: zap, color: green}

inputs:
  lab:
    description: A lab file in the workspace, or the name of a ready lab.
    required: true
  set:
    description: Overrides of the lab's keys, one KEY=VALUE on each line. A line that starts with `#` is a comment.
    default: ""
  runtime:
    description: netns or containerlab for a live lab, or simulation for the model alone.
    default: netns
  artifact-name:
    description: The name of the uploaded result folder. It must be unique in a workflow run.
    default: wattlab

outputs:
  verdict:
    description: pass, fail, invalid or interrupted, or error if the lab gave no result.
    value: ${{ steps.lab.outputs.verdict }}
  results:
    description: The result folder, with result.json, junit.xml and report.html. Empty if there is none.
    value: ${{ steps.lab.outputs.results }}

# Inputs reach the steps only as environment variables, so that no shell reads them as code.
runs:
  using: composite
  steps:
    - name: Install Wattlab
      shell: bash
      env:
        WATTLAB_RUNTIME: ${{ inputs.runtime }}
      run: |
        setup=(env CI=true "PATH=$PATH" "$GITHUB_ACTION_PATH/scripts/setup")
        [ "$WATTLAB_RUNTIME" != containerlab ] || setup+=(--containerlab)
        [ "$(id -u)" -eq 0 ] || setup=(sudo -n "${setup[@]}")
        "${setup[@]}"

    - name: Run the lab
      id: lab
      shell: bash
      env:
        WATTLAB_LAB: ${{ inputs.lab }}
        WATTLAB_SET: ${{ inputs.set }}
        WATTLAB_RUNTIME: ${{ inputs.runtime }}
      run: |
        "$GITHUB_ACTION_PATH/.venv/bin/python" -P -m orchestrator.cli.github_action

    - name: Upload the report
      if: ${{ always() && steps.lab.outputs.results != '' }}
      uses: actions/upload-artifact@v4
      with:
        name: ${{ inputs.artifact-name }}
        path: ${{ steps.lab.outputs.results }}
