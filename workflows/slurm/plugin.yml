# Each scan's segmentation and figures become Slurm jobs, which ask for their own memory and cores.
#
#   bids-unet BIDS_DIR OUTPUT_DIR participant --use-plugin plugin.yml -w SHARED_WORK_DIR
#
# With --device cuda, the jobs that segment or train also ask for one GPU, unless sbatch_args has
# its own --gres or --gpus.
plugin: SLURM
plugin_args:
  sbatch_args: --time=00:20:00  # add your --partition and --account
  max_jobs: 200
