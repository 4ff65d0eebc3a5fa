"""Find and download the files of TemplateFlow's templates. Private."""
