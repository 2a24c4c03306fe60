numpy = dependency('numpy')
libm = cc.find_library('m', required: false)

vector_c = custom_target(
  input: '_kernels/vector.pyx', output: 'vector.c', depfile: 'vector.c.dep', command: cython,
)
vector_builds = []
foreach name, flags : instruction_sets
  vector_builds += static_library(
    'vector_' + name, vector_c,
    c_args: flags + [
      '-Dzolk_fill=zolk_fill_' + name,
      '-DZOLK_INSTRUCTION_SET="@0@"'.format(name),
      # The rest of a module is never run, and is renamed only so that the three can be linked.
      '-DPyInit_vector=PyInit_vector_' + name,
      '-D__pyx_module_is_main_zolk___kernels__vector=zolk_is_main_' + name,
    ],
    dependencies: py.dependency(),
    pic: true,
  )
endforeach

# The extension modules, the slowest to build first. A .pyx includes the .pxi files of its parts.
modules = [
  '_solvers/solvers',
  '_models/models',
  '_solvers/sqp/sqp',
  '_prox/prox',
  '_solvers/gauss_newton/gauss_newton',
  '_oracle/oracle',
  '_solvers/subspace/subspace',
  '_stop/covariance/covariance',
  '_core',
  '_kernels/part',
  '_many/lanes',
  '_run/driver',
  '_stop/tolerance',
]

fs = import('fs')
foreach module : modules
  name = fs.name(module)
  source = custom_target(
    input: module + '.pyx', output: name + '.c', depfile: name + '.c.dep', command: cython,
  )
  py.extension_module(
    name, source,
    c_args: dispatch,
    link_with: name == 'part' ? vector_builds : [],
    dependencies: [numpy, libm],
    subdir: fs.parent('zolk' / module),
    install: true,
  )
endforeach

install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'zolk',
  exclude_files: ['meson.build', '_kernels/system/meson.build'],
  strip_directory: true,
  install_tag: 'python-runtime',
)
