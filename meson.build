project(
  'zolk', 'c',
  version: '0.4.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
checked = get_option('checked')

subdir('src/zolk/_kernels/system')

add_project_arguments(
  strict_math,
  '-D_GNU_SOURCE',
  '-DNPY_NO_DEPRECATED_API=NPY_1_23_API_VERSION',
  checked ? '-DZOLK_CHECKED=1' : ['-DZOLK_CHECKED=0', '-DCYTHON_WITHOUT_ASSERTIONS'],
  language: 'c',
)
checks = checked ? 'True' : 'False'

# Cython runs as a plain command. As a language of meson's, it would cost a trial build at each
# setup, and translate the vector kernels once for each instruction set.
cython = [
  cython_program, '-3', '--depfile', '--fast-fail',
  '-I' + meson.project_source_root() / 'src',
  '-Xboundscheck=@0@,initializedcheck=@0@'.format(checks),
  '-Xwraparound=False,cdivision=True,cpow=True,auto_pickle=False,binding=False',
  '-Xfreethreading_compatible=True',
  '@INPUT@', '-o', '@OUTPUT@',
]

subdir('src/zolk')
