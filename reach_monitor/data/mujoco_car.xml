<!-- A car of the size in ackermann.yaml: driven rear wheels, and a servo on each front wheel. -->
<mujoco model="reach_car">
  <compiler angle="radian"/>
  <option timestep="0.005" integrator="implicitfast" cone="elliptic"/>
  <default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.0005" damping="0.0005" frictionloss="0.002"/>
      <geom type="sphere" size="0.05" mass="0.15" friction="1"/>
    </default>
    <default class="steering">
      <joint axis="0 0 1" armature="0.001" damping="0.1" frictionloss="0"/>
    </default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <body name="base_link" pos="0 0 0.05">
      <freejoint/>
      <geom name="chassis" type="box" size="0.25 0.15 0.03" pos="0 0 0.01" mass="3.5"/>
      <body name="left_wheel" pos="-0.16 0.1 0" childclass="wheel">
        <joint name="left_wheel"/>
        <geom name="left_wheel"/>
      </body>
      <body name="right_wheel" pos="-0.16 -0.1 0" childclass="wheel">
        <joint name="right_wheel"/>
        <geom name="right_wheel"/>
      </body>
      <body pos="0.16 0.1 0" childclass="wheel">
        <joint name="left_steering" class="steering"/>
        <joint/>
        <geom/>
      </body>
      <body pos="0.16 -0.1 0" childclass="wheel">
        <joint name="right_steering" class="steering"/>
        <joint/>
        <geom/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left_wheel" kv="0.03" ctrlrange="-30 30" forcerange="-0.5 0.5"/>
    <velocity joint="right_wheel" kv="0.03" ctrlrange="-30 30" forcerange="-0.5 0.5"/>
    <position joint="left_steering" kp="5" ctrlrange="-0.6 0.6" forcerange="-1.5 1.5"/>
    <position joint="right_steering" kp="5" ctrlrange="-0.6 0.6" forcerange="-1.5 1.5"/>
  </actuator>
</mujoco>
