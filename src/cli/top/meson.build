command_sources += files('survey.c', 'top.c', 'views.c')
