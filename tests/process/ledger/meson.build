ledger_programs = []
foreach name : ['mixture', 'crowd']
  ledger_programs += executable(name, name + '.c', 'blocks.c', kwargs: preload_program,
    link_args: '-lm', link_with: sim_driver)
endforeach

test('ledger-agreement', unittest, args: files('test_agreement.py'), env: process_env,
  depends: [shim, command, ledger_programs], timeout: 300)
test('ledger-crowd', unittest, args: files('test_crowd.py'), env: process_env,
  depends: [shim, ledger_programs], suite: 'threads', timeout: 900)
